/*
 * prove.h
 *	  Turning a finished recording into a proof.
 */
#ifndef ASHMEMO_PROVE_H
#define ASHMEMO_PROVE_H

#include "track/record.h"

extern Proof *recording_prove(Recording *finished, uint64 *proven, const char **obstacle);

#endif
