"""Cluster a cuDF table after cuML's scaler and PCA. The data stays on the GPU throughout. Needs the rapids extra."""

import cudf
import numpy as np
from cuml.decomposition import PCA
from cuml.pipeline import Pipeline
from cuml.preprocessing import StandardScaler

from sdc_gpu import SDC
from sdc_gpu.datasets import make_nested_squares

# Six sensors that each read a mixture of two hidden quantities. Your own table might come from cudf.read_parquet.
hidden, _ = make_nested_squares(1_000_000)
angles = np.arange(6) * np.pi / 6
readings = hidden @ np.array([np.cos(angles), np.sin(angles)])
table = cudf.DataFrame({f"sensor_{i}": column for i, column in enumerate(readings.T)})

pipeline = Pipeline([("scale", StandardScaler()), ("reduce", PCA(n_components=2)), ("cluster", SDC(backend="cuda"))])
table["cluster"] = pipeline.fit_predict(table)

print(table.groupby("cluster").size().sort_index())
