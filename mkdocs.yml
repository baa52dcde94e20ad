site_name: ltdr_bridge
site_description: Doubly robust survival curves for left-truncated cohorts
site_dir: site
use_directory_urls: false

theme:
  name: mkdocs
  highlightjs: false  # it would be loaded from another host

plugins:
  - search

validation:
  omitted_files: warn
  anchors: warn

nav:
  - Home: index.md
  - Guide:
      - Tutorial: tutorial.md
      - Competing causes tutorial: pregnancy.md
      - Preparing your data: data.md
      - Causes, surveys and groups: cohorts.md
      - Treatments and sensitivity: treatments.md
      - Methods: methods.md
      - Diagnostics: diagnostics.md
      - Forests: forests.md
      - Learners: learners.md
      - Prediction: prediction.md
      - Rehearsing on your own data: rehearsal.md
      - Commands: commands.md
      - Saved results: storage.md
  - R:
      - Working with R: r.md
      - Migrating from R: migration.md
  - Evidence:
      - Validation: validation.md
      - Performance: performance.md
      - Results that changed: changes.md
  - Reference: reference.md
  - Developing: developing.md
