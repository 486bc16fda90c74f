"""A state goes to plain data and cell arrays, and comes back."""

import json

import numpy as np

from pcbb_fem.optim import Status
from pcbb_fem.optim.constrained import ConstrainedState, Evaluation
from pcbb_fem.optim.lagrangian import Constraints
from pcbb_fem.store.packing import pack, unpack


def test_a_state_comes_back_whole_with_each_array_stored_once():
    row = np.arange(3.0)
    evaluation = Evaluation(1.0, 2.0, 3.0, Constraints([0.5], [0.6], [row]), details={"density": row})
    state = ConstrainedState(np.ones(3), best=evaluation, latest=evaluation, status=Status.SETTLED)
    data, arrays = pack(state)
    assert len(arrays) == 2
    assert repr(unpack(ConstrainedState, json.loads(json.dumps(data)), arrays)) == repr(state)
