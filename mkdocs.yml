site_name: mlcf-link
site_description: What a CSI feedback scheme delivers for the bits that it costs
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder, without a server

theme:
  name: material
  font: false  # the site fetches nothing from other hosts
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [common, emulator]
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            inherited_members: false
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - guide/channels.md
      - guide/data-files.md
      - guide/cautions.md
      - guide/comparing.md
      - guide/generalization.md
      - guide/scenarios.md
      - guide/network.md
      - guide/your-own-drop.md
      - guide/sweeps.md
      - guide/time.md
      - guide/prediction.md
      - guide/objective.md
      - guide/your-own-codec.md
      - guide/writing-a-codec.md
      - guide/your-own-parts.md
      - guide/base-station.md
      - guide/dashboard.md
  - Codecs:
      - codecs/index.md
      - Atlas: codecs/atlas.md
      - eType II: codecs/etype2.md
      - Type I: codecs/type1.md
      - DFT: codecs/dft.md
      - codecs/mlcf.md
      - codecs/neural.md
  - Results:
      - results/codecs.md
      - results/cell.md
      - results/network.md
      - results/uplink.md
      - results/paper.md
      - results/validation.md
      - results/performance.md
  - Reference:
      - reference/signal-model.md
      - reference/network-model.md
      - reference/uplink.md
      - reference/glossary.md
      - reference/python.md
      - reference/codec-interface.md
      - reference/http.md
      - reference/slots.md
      - reference/formats.md
  - Develop:
      - develop/architecture.md
