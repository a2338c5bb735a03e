#include "proxy/crypto/gcm/gcm.h"

const struct gcm_library *const gcm_libraries[] = {
#ifdef MARKTUN_HAVE_IPSEC_MB
    &gcm_ipsec_mb,
#endif
#ifdef MARKTUN_HAVE_LIBCRYPTO
    &gcm_libcrypto,
#endif
    &gcm_sodium,
    NULL,
};

const struct gcm_library *gcm_fastest(void)
{
    static const struct gcm_library *const *chosen;
    if (!chosen) {
        for (chosen = gcm_libraries; *chosen && !(*chosen)->load();)
            chosen++;
    }
    return *chosen;
}
