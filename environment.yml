# sdc-gpu inside RAPIDS. From this folder: conda env create -f environment.yml
name: sdc-gpu
channels:
  - rapidsai
  - conda-forge
dependencies:
  - python=3.12
  - cuda-version=12.9
  - cupy>=14.0.1
  - faiss-gpu>=1.14.3
  - cuml=26.10
  - dask-cuda=26.10
  - numpy>=2.0
  - scipy>=1.13
  - scikit-learn>=1.6
  - tqdm>=4.66
  - cxx-compiler
  - pip
  - pip:
      - .[io,plot]
