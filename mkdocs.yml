site_name: sdr-link
site_dir: build/site
strict: true
theme:
  name: mkdocs
  highlightjs: false  # it would be fetched from elsewhere
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_toc_entry: false
            show_labels: false
            separate_signature: true
            show_attribute_values: false
            members_order: source
            merge_init_into_class: true
nav:
  - index.md
  - Tutorial: tutorial.md
  - Using it:
      - commands.md
      - transfers.md
      - profiles.md
      - modes.md
      - radios.md
      - two-way.md
      - pluto.md
      - usrp.md
      - recordings.md
      - inspect.md
      - foreign.md
      - report.md
      - live.md
      - verify.md
      - lab.md
      - python.md
  - How it works:
      - architecture.md
      - frame.md
      - protocol.md
      - receiver.md
      - speed.md
      - glossary.md
  - API:
      - api/jobs.md
      - api/modem.md
      - api/channel.md
      - api/radios.md
      - api/recordings.md
      - api/report.md
