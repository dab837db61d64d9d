site_name: spatiohawkes
site_description: Log-Gaussian Cox and self-exciting point processes in space and time
site_dir: build/site
use_directory_urls: false  # So that the pages open from disk, with no server.

theme:
  name: readthedocs
  highlightjs: false  # It would load from another host.

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Choosing a model: choosing.md
      - Coming from R: from-r.md
      - Command line: command-line.md
  - Gallery:  # docs/gallery.py adds a page for each example.
      - Overview: gallery.md
  - Data:
      - Inputs: inputs.md
      - Files: files.md
      - Covariates and effort: covariates.md
      - Meshes: meshes.md
  - Models:
      - Cox processes: lgcp.md
      - Surveys and types: surveys.md
      - Disease maps: disease-maps.md
      - How abundance is estimated: abundance.md
      - An index of abundance: index-of-abundance.md
      - The latent field: fields.md
      - Self-exciting processes: self-exciting.md
      - Outbreaks: outbreaks.md
      - Earthquakes: earthquakes.md
      - Hawkes processes in time: hawkes.md
      - Recorder arrays: arrays.md
      - Classifying sequences: classifier.md
  - Results:
      - Fits: fits.md
      - Saving and loading: saving.md
      - Bayesian inference: bayesian.md
      - Many fits: many-fits.md
  - Reference:
      - API: reference.md
      - Limits: limits.md
      - Accuracy and speed: performance.md
      - Architecture: architecture.md

hooks: [docs/gallery.py]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions: [attr_list]

validation:
  omitted_files: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The docstrings describe related parameters together, and leave out plain ones.
            docstring_options: {warnings: false}
            filters: ["!^_"]
            show_if_no_docstring: true
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
