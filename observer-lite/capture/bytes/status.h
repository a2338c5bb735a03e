/* What became of an attempt to read, in every layer of the input. */
#ifndef MARKTUN_CAPTURE_STATUS_H
#define MARKTUN_CAPTURE_STATUS_H

enum input_status {
    INPUT_READY,
    INPUT_WAITING, /* a pipe or interface has nothing yet; ask again */
    /* The rest are final. */
    INPUT_END,
    INPUT_TRUNCATED, /* the input ends inside something */
    INPUT_DAMAGED,   /* what follows cannot be understood */
    INPUT_FAILED,    /* reading failed */
};

#endif
