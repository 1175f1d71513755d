site_name: gridopf
site_dir: build/site
strict: true
use_directory_urls: false # So that the site also opens from a folder.
exclude_docs: |
  site_hooks.py
  __pycache__/
hooks: [docs/site_hooks.py]
validation:
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false # No page loads anything from elsewhere.
markdown_extensions: [tables, pymdownx.superfences, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            docstring_options: { warnings: false }
            filters: ["!^_"]
