/* A faulty build or processor must never be taken for a damaged disk. */
#ifndef PROVER_SELFTEST_H
#define PROVER_SELFTEST_H

/* Selects the kernel and tests it. NULL if all is well, and else why not. */
const char *ready_kernel(void);

/* Prints the SHA-256 of a file, which is the prover's own. Returns the exit status. */
int print_digest(const char *path);

#endif
