# `make hooks` installs these. They use the tools in .venv, so they agree with `make lint` and with CI.
repos:
  - repo: local
    hooks:
      - id: format
        name: make format
        entry: make --silent format
        language: system
        types_or: [python, markdown]
        pass_filenames: false
      - id: docs
        name: make docs
        entry: make --silent docs
        language: system
        files: ^(streamtick|feeds|tools|docs)/
        pass_filenames: false
      - id: lint
        name: make lint
        entry: make --silent lint
        language: system
        files: (\.py|pyproject\.toml|\.importlinter)$
        pass_filenames: false
