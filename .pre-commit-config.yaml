# The quick checks of .ci/run. They use the tools of the active environment, so install the extra `lint` first.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: lint-imports
        name: import-linter
        entry: lint-imports
        language: system
        files: ^(src|plugins)/.*\.py$
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(src|plugins)/.*\.pyi?$
        pass_filenames: false
