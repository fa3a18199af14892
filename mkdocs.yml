site_name: mgwrsar_py
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
nav:
  - Overview: index.md
  - The automatic fit: automatic.md
  - Choosing a model: models.md
  - Panels, counts and weights: panels-and-counts.md
  - Data and formulas: data.md
  - Kernels and time: kernels.md
  - Bandwidths: bandwidths.md
  - Inference: inference.md
  - Prediction: prediction.md
  - Pictures: plots.md
  - Saving: saving.md
  - For R users: r-users.md
  - Performance: performance.md
  - Beyond one machine: dask.md
  - API: api.md
  - Architecture: architecture.md
markdown_extensions:
  - tables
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
