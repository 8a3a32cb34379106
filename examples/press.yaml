# The same press, with its wear rates from a spreadsheet. The figures are made up.
env: Buffer-v0
transitions: wear.csv
operating_cost: running-costs.csv
full_buffer_cost: running-costs.csv
pm_cost: 2
cm_cost: 6
pm_success: 0.9
cm_success: 0.3
holding_cost: 0.05
capacity: 8
production_rate: 3
demand_rate: 2
