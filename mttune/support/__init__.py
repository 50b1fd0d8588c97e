"""Files, processes, kernels, plug-ins and messages: what every other package leans on."""
