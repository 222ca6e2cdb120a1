# The library and its Jupyter extra, for conda. A test keeps this in step with pyproject.toml,
# but creating the environment is untried.
name: hwlib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - matplotlib>=3.9
  - numba>=0.63
  - numpy>=2.0
  - pandas>=2.2
  - psutil>=5.9
  - scipy>=1.14
  - tqdm>=4.66
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - papermill>=2.6
  - pyyaml>=6
  - pip
  - pip:
      - --editable .
