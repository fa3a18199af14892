# The hook calls the Makefile, so that it checks exactly what CI checks.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the import rules
        entry: make --no-print-directory lint
        language: system
        files: (\.py|pyproject\.toml)$
        pass_filenames: false
