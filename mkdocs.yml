site_name: jaxrail
theme:
  name: readthedocs
  highlightjs: false
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: { show_root_heading: true, show_source: false, show_root_full_path: false }
nav:
  - index.md
  - tutorial.md
  - concepts.md
  - Problems: [multitrack.md, grain.md, lines.md, yard.md, dispatch.md, network.md, railway.md, periodic.md]
  - Using it: [command-line.md, api.md, comparing.md, planning.md, large-runs.md, formats.md, gtfs.md, beyond-railways.md]
  - API reference: reference.md
  - Evidence: [benchmarks.md, papers.md, Records: experiments/records/README.md]
  - Joining in: [CONTRIBUTING.md, extending.md, CHANGELOG.md]
