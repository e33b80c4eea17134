# The tools come from the active environment, so their versions stand once, in pyproject.toml.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(geoplan/|gisdata/|pyproject\.toml$)
        pass_filenames: false
      - id: import-rules
        name: import rules
        entry: lint-imports
        language: system
        files: ^(geoplan/|gisdata/|pyproject\.toml$)
        pass_filenames: false
