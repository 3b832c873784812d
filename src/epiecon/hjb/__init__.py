"""Neural value functions for continuous-time control problems, trained on the HJB residual."""
