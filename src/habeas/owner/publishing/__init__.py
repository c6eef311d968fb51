"""Making a public receipt."""
