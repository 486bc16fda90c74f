# The public names: what type checkers see, and what __init__.py loads on first use.

from .design.accessibility import casting as casting, milling as milling
from .design.extrusion import extrusion as extrusion
from .design.printing import printing as printing
from .design.symmetry import cyclic as cyclic
from .errors import InputError as InputError, PcbbError as PcbbError, SolverError as SolverError
from .mesh.generate import box as box, rectangle as rectangle
from .mesh.mesh import Mesh as Mesh
from .mesh.read import read_mesh as read_mesh
from .mesh.regions import cells as cells, edges as edges, faces as faces, near as near, point as point
from .optim import Result as Result, minimize as minimize, project as project, scipy_method as scipy_method
from .output import export_stl as export_stl, load_result as load_result
from .physics.cooling import Cooling as Cooling
from .physics.decks.reading import read_model as read_model
from .physics.elasticity import Elasticity as Elasticity
from .physics.general import Physics as Physics
from .physics.heat import Heat as Heat
from .physics.joints.kinds import pin as pin, rigid as rigid, sliding as sliding, tie as tie
from .physics.loads import bearing as bearing, force as force, moment as moment, traction as traction
from .physics.stokes import Stokes as Stokes
from .problem import (
    Problem as Problem,
    check_gradient as check_gradient,
    measure as measure,
    trade_off as trade_off,
)
from .responses.buckling import buckling as buckling
from .responses.compliance import compliance as compliance
from .responses.displacement import displacement as displacement
from .responses.fatigue import fatigue as fatigue
from .responses.frequency import frequency as frequency
from .responses.integral import integral as integral
from .responses.local_volume import local_volume as local_volume
from .responses.mass import mass as mass, volume_fraction as volume_fraction
from .responses.peak import peak as peak
from .responses.pressure_drop import pressure_drop as pressure_drop
from .responses.response import worst as worst
from .responses.stress import stress as stress
from .responses.temperature import temperature as temperature
from .script import run_script as run_script

__version__: str
