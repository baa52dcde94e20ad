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
  - Is this method for my study?: index.md
  - Analysis:
      - Tutorial: tutorial.md
      - Preparing your data: data.md
      - Missing covariates: missing.md
      - Choosing models: models.md
      - Diagnostics: diagnostics.md
      - Comparing groups: groups.md
      - Competing causes: causes.md
      - Surveys: surveys.md
      - Treatments: treatments.md
      - Hazard ratios and regression: regression.md
      - Sensitivity: sensitivity.md
      - Prediction: prediction.md
      - Forests: forests.md
      - Reporting: reporting.md
  - R:
      - The R package: r_package.md
      - Calling R from Python: r.md
      - Migrating from R: migration.md
  - Background:
      - Methods: methods.md
      - Validation: validation.md
      - Glossary: glossary.md
  - Reference:
      - Reference: reference.md
      - Commands: commands.md
  - Appendices:
      - The paper's tables: paper.md
      - Other studies: studies.md
      - Performance: performance.md
      - Results that changed: changes.md
      - Saved results: storage.md
      - Writing your own learner: learners.md
      - Rehearsing on your own data: rehearsal.md
      - File formats in detail: formats.md
      - Backends in detail: backends.md
      - The published estimators and other fine detail: details.md
      - Warnings: warnings.md
      - Developing: developing.md
