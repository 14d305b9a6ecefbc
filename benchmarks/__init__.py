"""Speed and scale, as ratios measured in one run. `make bench` and `make bench-scale` run them."""
