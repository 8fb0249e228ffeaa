"""The default method: from the Routh QP's start to the best gains within the specification."""
