"""The paper's evaluation of the cloud's work: a model, its closed form, a simulation and figures."""
