"""Figures printed in Fan, Lu and Luo (2020), for comparison only. No solver reads them."""

REGRESSIONS = {
    "1 (1)": {"distance": -0.346},
    "1 (2)": {"distance": -0.103},
    "1 (3)": {"distance": -0.136},
    "1 (4)": {"distance": -0.144},
    "1 (5)": {"on_expressway": -0.082, "on_regular": -0.148},
    "1 (6)": {"distance": -0.655},
    "1 (7)": {"distance": -0.470},
    "1 (8)": {"on_expressway": -0.286, "on_regular": -0.488},
    "2 (1)": {"distance": -0.156},
    "2 (2)": {"on_expressway": -0.096, "on_regular": -0.164},
    "2 (3)": {"distance": -0.092},
    "2 (4)": {"distance": -0.110},
    "2 (5)": {"on_expressway": -0.088, "on_regular": -0.120},
    "A.1 (1)": {"distance": -0.387},
    "A.1 (2)": {"on_expressway": -0.258, "on_regular": -0.393},
    "A.1 (3)": {"distance": -0.107},
    "A.1 (4)": {"on_expressway": -0.084, "on_regular": -0.119},
    "4 (1)": {"log_heaviness": 0.163},
    "4 (2)": {"log_heaviness": 0.161},
    "4 (3)": {"log_heaviness": 0.278},
    "4 (4)": {"log_heaviness": 0.199},
    "4 (5)": {"log_heaviness": 0.303},
    "4 (6)": {"log_heaviness": 0.362},
    "4 (7)": {"log_heaviness": 0.253},
    "5 (1)": {"distance": 0.055},
    "5 (2)": {"distance": 0.061},
    "5 (3)": {"distance": 0.053},
    "5 (4)": {"distance": 0.058},
}

ROUTING = {
    "theta_kappa.expressway": 4.44,
    "theta_kappa.regular": 5.98,
    "port_to_route_elasticity": 0.03,
    "heaviness_elasticity": 0.3,
    "price_distance": 0.06,
}

TARGETS = {"shipment_km": 177.0, "alternative_share": 0.24}
LEVELS = {"h0": 1.295, "alternative_cost": 0.21}
MATCHED = {
    "route_elasticity": 81.21,
    "port_elasticity": 2.45,
    "expressway": 0.055,
    "regular": 0.074,
}

EFFECTS = ["welfare_percent", "domestic_trade_percent", "exports_percent", "dispersion_points"]
EXPANSION = dict(zip(EFFECTS, (5.6, 11.3, 15.7, -2.88), strict=True)) | {
    "km": 49_760,
    "cost_percent": 9.92,
    "net_return_percent": 180,
}
RESTRICTED_WELFARE = [5.64, 5.27, 4.54, 3.18, 0.74]
SENSITIVITY: list[tuple[dict[str, object], tuple[float, ...]]] = [
    ({"heaviness_elasticity": 1.0}, (6.8, 8.5, 16.5, -2.7)),
    ({"mode_elasticity": 14.2}, (5.4, 9.9, 16.4, -2.6)),
    ({"scale_elasticity": 0.13}, (5.4, 16.5, 20.8, -2.2)),
    ({"migration": "free"}, (8.1, 27.8, 27.7)),
]

MEAN_ERROR_PERCENT = {"first_order": 27, "second_order": 7, "rerouted": 1}
DECOMPOSITION = {"first_order": 138, "own_second_order": -43, "cross_second_order": 9, "rest": -5}

VALIDATION = {
    "7 (1)": {"log_model": 0.365},
    "7 (2)": {"log_model": 0.208, "log_workers": 0.594},
    "7 (3)": {"log_model": 0.185, "log_workers": 0.584},
    "8 (1)": {"log_model": 0.362},
    "8 (2)": {"log_model": 0.685},
    "8 (3)": {"log_model": 0.622},
}
