format_version: 1
kind: toy
seed: 3
model:
  rate: 1.0e-05
  periods: 12
  label: '007'
  is_open: true
  weights:
  - 0.25
  - 0.75
  by_country:
    'NO': 0.1
data:
  path: null
  more: []
  format:
    encoding: null
    delimiter: ;
    decimal: ','
    date_order: null
    sheet: null
    header_line: null
    missing: null
    keep_total_row: false
