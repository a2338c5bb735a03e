#include "observer-lite/measure/cause.h"

void loss_evidence_add(struct loss_evidence *sum, const struct loss_evidence *part)
{
    sum->sent += part->sent;
    sum->lost += part->lost;
    sum->bursts += part->bursts;
}

void loss_evidence_remove(struct loss_evidence *sum, const struct loss_evidence *part)
{
    sum->sent -= part->sent;
    sum->lost -= part->lost;
    sum->bursts -= part->bursts;
}

enum cause cause_of_loss(const struct loss_evidence *evidence)
{
    (void)evidence;
    return CAUSE_UNKNOWN;
}
