/* Which kernel runs. */
#include <string.h>

#include "kernel.h"

const kernel *const kernels[] = {
#ifdef __x86_64__
    &kernel_vpclmul,
    &kernel_pclmul,
#endif
#ifdef __AARCH64EL__
    &kernel_pmull,
#endif
    &kernel_portable,
    NULL,
};

const kernel *active_kernel = &kernel_portable;

bool select_kernel(const char *name)
{
    for (const kernel *const *k = kernels; *k; k++) {
        if (strcmp((*k)->name, name) == 0 && (*k)->usable()) {
            active_kernel = *k;
            return true;
        }
    }
    return false;
}
