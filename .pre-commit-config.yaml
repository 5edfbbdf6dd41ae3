# These run the project's own pinned tools; `scripts/install dev,lab` installs them.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: import-linter
        name: import-linter
        entry: .venv/bin/lint-imports
        language: system
        types: [python]
        pass_filenames: false
      - id: biome
        name: biome
        entry: .venv/bin/biome check --write --no-errors-on-unmatched
        language: system
        types_or: [javascript, css]
      - id: djlint
        name: djlint
        entry: .venv/bin/djlint --reformat --lint --quiet
        language: system
        types: [html]
