# Python, R and the bridge between them, without root or a compiler. In a clone, run:
#   micromamba create -f r_scripts/environment.yml      (or: conda env create -f r_scripts/environment.yml)
name: ltdr
channels:
  - conda-forge
dependencies:
  - python=3.12
  - r-base=4.5
  - r-boot
  - r-generics
  - r-jsonlite
  - r-reticulate
  - r-survival
  - rpy2>=3.6.7
  - pip
  - pip:
      - ..
