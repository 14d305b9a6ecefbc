name: sgpipe
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - dask-core
  - distributed
  - jinja2
  - matplotlib-base
  - mpmath
  - netcdf4
  - numba
  - numpy
  - pandas
  - pillow
  - psutil
  - pydantic
  - pyyaml
  - scipy
  - seaborn-base
  - sympy
  - xarray >=2026.1
  - pip
  - pip:
      - snakemake[reports] >=9.27,<10
      - -e .
