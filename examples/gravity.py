"""Any data with a forward model: dense bodies under a gravity profile.

Writes gravity/report.html and gravity.png into the current folder.
"""

import jax.numpy as jnp
import numpy as np

import jaxinv

grid = jaxinv.Grid(x=jaxinv.Axis(5, 10, 30), z=jaxinv.Axis(5, 10, 10))  # metres
stations = np.linspace(0, 300, 16)

# Each cell attracts as a horizontal line of mass, 2 G m z / r², here in mGal for kg/m³.
z, x = np.meshgrid(5 + 10 * np.arange(10), 5 + 10 * np.arange(30), indexing="ij")
attraction = 2 * 6.674e-11 * 100 * z / ((x - stations[:, None, None]) ** 2 + z**2) * 1e5


def anomaly(density):
    return jnp.sum(attraction * density, axis=(1, 2))


# A fifth of the ground is 400 kg/m³ denser than the rest, in flat bodies.
prior = jaxinv.TruncatedGaussian(
    grid, covariance="1 Gau(100, 90, 0.4)", values=[0, 400], proportions=[0.8, 0.2]
)

# Measurements over a made-up lens, to stand for yours.
truth = 400.0 * (np.hypot((x - 120) / 55, (z - 35) / 20) < 1)
measured = anomaly(truth) + np.random.default_rng(0).normal(0, 0.03, len(stations))

data = jaxinv.Data(jaxinv.Function(anomaly, len(stations)), measured, jaxinv.Noise(std=0.03))
problem = jaxinv.Problem(grid, {"density": prior}, {"gravity": data}, truth={"density": truth})
result = jaxinv.run(problem, "gravity")
print(result)

result.plot("facies").savefig("gravity.png")
excess = result.apply(lambda density: density.sum() * 100 / 1000, "density")
print(f"Excess mass: {excess.mean():.0f} ± {excess.std():.0f} t for each metre along strike")
print(f"The truth has {truth.sum() * 100 / 1000:.0f} t")
