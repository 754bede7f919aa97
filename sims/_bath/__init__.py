"""The paper's model: a qubit and its bath, solved exactly."""
