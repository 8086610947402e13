/*
 * standbys.h
 *	  Whether the dead rows that upkeep leaves could cancel a standby's queries.
 */
#ifndef ASHMEMO_STANDBYS_H
#define ASHMEMO_STANDBYS_H

extern bool standby_lacks_feedback(void);

#endif
