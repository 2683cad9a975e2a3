site_name: macrodiff
site_description: A differentiable engine for macroeconomic models
site_dir: build/site
use_directory_urls: false  # So that the pages also work straight from the disk.
theme:
  name: readthedocs
  highlightjs: false  # It would load a script from another site.
  navigation_depth: 2
extra_css: [tables.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - getting-started.md
      - models.md
      - troubleshooting.md
  - Dynare:
      - from-dynare.md
      - run.md
      - dynare.md
      - public-files.md
  - Solve and simulate:
      - steady-state.md
      - roots.md
      - second-order.md
      - simulation.md
      - solvers.md
      - stochastic.md
      - forecasting.md
      - continuous.md
      - growth.md
      - expectations.md
  - Analyse:
      - derivatives.md
      - sweeps.md
      - bifurcation.md
  - Estimate:
      - data.md
      - estimation.md
      - kalman.md
      - estimation-continuous.md
  - Design policy:
      - optimal-policy.md
      - control.md
      - closures.md
  - Published models:
      - replication.md
      - bhp.md
      - kirkpatrick.md
      - rba82.md
      - keynes.md
      - book-solvers.md
      - enterprises.md
  - Reference:
      - commands.md
      - reference.md
      - clusters.md
      - benchmarks.md
      - architecture.md
