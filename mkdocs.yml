site_name: mgwrsar_py
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
exclude_docs: |
  mathml.py
  render.py
  sample_files.py
  __pycache__/
hooks: [docs/mathml.py]
extra_css: [style.css]
validation:
  anchors: warn
nav:
  - Overview: index.md
  - Recipes and the command: recipes.md
  - Tutorial: tutorial.md
  - Gallery:
      - All studies: gallery.md
      - Forecasting house prices: gallery/lucas_county.md
      - A house price study: gallery/house_price_study.md
      - Counts on a panel: gallery/homicide_counts.md
      - Space-time GWR: gallery/space_time_gwr.md
      - Porting an R script: gallery/porting_from_r.md
      - Five estimators: gallery/five_estimators.md
      - Mixed GTWR: gallery/mixed_gtwr.md
      - STWR: gallery/stwr_stages.md
      - Spatial lag models: gallery/lag_models.md
  - Fitting:
      - The automatic fit: automatic.md
      - Choosing a model: models.md
      - Panels, counts and weights: panels-and-counts.md
      - Data and formulas: data.md
      - Kernels and bandwidths: bandwidths.md
      - The control keys: control.md
      - Warnings: warnings.md
  - Results:
      - Inference: inference.md
      - Prediction: prediction.md
      - Slopes, totals and risks: questions.md
      - Reports and tables: report.md
      - Pictures: plots.md
      - Saving: saving.md
  - From other tools:
      - For R users: r-users.md
      - For GWmodel, spgwr and mgwr users: mgwr-users.md
  - Reference:
      - Methods: methods.md
      - Performance: performance.md
      - Beyond one machine: dask.md
      - API: api.md
      - The result: result.md
markdown_extensions:
  - tables
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            heading_level: 3
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
