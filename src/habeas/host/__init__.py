"""The prover and its servers. Holds no secret, and never imports the owner's side."""
