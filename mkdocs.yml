site_name: margincast
site_description: Expected future ISDA SIMM initial margin (DIM) and its funding cost (MVA)
site_dir: build/site
use_directory_urls: false  # so that the pages open from disk, with no server
watch: [README.md, CHANGELOG.md, src]

# tools/manual/pages.py makes index.md, changelog.md and tour.md.
nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - A tour in Python: tour.md
      - Commands and library: commands.md
  - Inputs:
      - The run file: run-file.md
      - Which trades count: scope.md
      - Runs in Python: python.md
      - Market data: market.md
      - Conventions: conventions.md
      - Tables: tables.md
  - Products:
      - Trades: trades.md
      - Legs: legs.md
      - Options on rates: options.md
      - FX: fx.md
      - Inflation: inflation.md
  - Questions:
      - SIMM from a CRIF: simm.md
      - A supplied CRIF: supplied.md
      - The whole margin bill: bill.md
      - The desk's questions: desk.md
      - Why MVA moved: explain.md
      - Cutting MVA: optimise.md
      - Exposure: exposure.md
      - The network: network.md
      - Large runs: cluster.md
  - Evidence:
      - The method: method.md
      - Validation: validation.md
      - The paper's experiments: paper.md
      - Benchmarks: benchmarks.md
  - Reference:
      - API: api.md
      - Limits: limits.md
      - Architecture: architecture.md
      - Changelog: changelog.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # which comes from the network. Pygments colours the code instead.
  navigation_depth: 3
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks:
  - tools/manual/pages.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [tools/manual/keys.py]
            # Of a public class, only these methods are public.
            filters:
              - "^(export_onnx|gaps_frame|load|replace|save|to_dict|to_frame|what_if)$"
            heading_level: 3
            members_order: source
            group_by_category: false
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            show_labels: false
            separate_signature: true
            show_signature_annotations: true
            show_overloads: false
            inherited_members: true
