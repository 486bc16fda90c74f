# The FEniCS project's own build of DOLFINx, with Gmsh for STEP files and CalculiX as a second opinion.
# In this environment, add the library itself with `pip install --no-deps .`
name: pcbb_fem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - mpich
  - libblas=*=*openblas  # the solver may otherwise pick BLIS, whose calls on small matrices are far slower
  - petsc=*=real*
  - petsc4py
  - calculix
  - python-gmsh>=4.13
  - cffi>=1.16
  - h5py>=3.10
  - lazy-loader>=0.4
  - matplotlib-base>=3.8
  - meshio>=5.3.5,<5.4
  - numpy>=2
  - pillow>=10.1
  - rich>=13
  - scipy>=1.13
  - setuptools>=77
  - threadpoolctl>=3
  - pip
  - pip:
      - mmgpy>=0.17,<0.18  # conda-forge has none
