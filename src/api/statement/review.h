/*
 * review.h
 *	  The worker's part in the accounts of the mode "auto".
 */
#ifndef ASHMEMO_REVIEW_H
#define ASHMEMO_REVIEW_H

extern bool review_shapes(void);

#endif
