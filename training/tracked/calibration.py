"""Sets the confidence and the novelty score of a network trained on readings. Test readings stay unseen."""

import numpy as np
import torch

from ccqnet.training.calibration import MARGIN, class_geometry, fit_temperature
from ccqnet.training.network.ccqnet import CCQNet
from ccqnet.training.tracked.data import TrackedData

_FAMILIAR = 0.995


@torch.no_grad()
def calibrate_tracked(network: CCQNet, data: TrackedData) -> None:
    """The limits take in the simulated sounds, so that another bearing is familiar.

    The last feature says how clearly anything strikes that is not locked to the shaft. It has a limit of its
    own in the healthy class, so a wrong speed, a wrong bearing or a defect never taught is unfamiliar.
    """
    network.eval()
    varied = network.classifier(network.backbone(data.varied.windows())).double()
    network.temperature.fill_(fit_temperature(varied, torch.from_numpy(data.varied.classes), len(varied)))

    sets = (
        data.train[np.flatnonzero([not example.foreign for example in data.examples])],
        data.validation,
        data.varied,
    )
    features = torch.cat([network.backbone(each.windows()) for each in sets]).double()
    classes = torch.cat([torch.from_numpy(each.classes) for each in sets])
    learnt, strikes = features[:, :-1], features[:, -1]
    centres, whitening = class_geometry(learnt, classes, len(data.labels))
    network.whitening.copy_(torch.block_diag(whitening, torch.ones(1, 1)))
    network.centres[:, :-1] = centres @ whitening
    for index in range(len(data.labels)):
        distances = ((learnt[classes == index] - centres[index]) @ whitening).square().sum(1)
        network.precisions[index, :-1] = 1 / (2 * MARGIN * distances.quantile(_FAMILIAR)).clamp(min=1e-6)
    if data.healthy is not None:
        usual = strikes[classes == data.healthy].square().quantile(_FAMILIAR)
        network.precisions[data.healthy, -1] = 1 / (MARGIN**2 * usual).clamp(min=1e-6)
