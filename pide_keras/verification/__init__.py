"""Second opinions on a solve: a plain simulator, the audit, and the error estimate."""
