/*
 * record_finish.h
 *	  Turning a finished recording into a proof.
 */
#ifndef ASHMEMO_RECORD_FINISH_H
#define ASHMEMO_RECORD_FINISH_H

#include "track/read/record.h"

extern Proof *recording_prove(Recording *finished, uint64 *proven, const char **obstacle);

#endif
