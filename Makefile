EXTENSION = ashmemo
EXTVERSION = 0.2.0
DATA = ashmemo--0.1.sql ashmemo--0.1--0.2.sql

MODULE_big = ashmemo
OBJS = $(patsubst %.c,%.o,$(wildcard src/*.c src/*/*.c src/*/*/*.c))
PG_CPPFLAGS = -Isrc

REGRESS = $(basename $(notdir $(sort $(wildcard test/sql/*.sql))))
REGRESS_OPTS = --inputdir=test --load-extension=ashmemo --encoding=UTF8
ISOLATION = $(basename $(notdir $(sort $(wildcard test/specs/*.spec))))
ISOLATION_OPTS = --inputdir=test --outputdir=. --load-extension=ashmemo

PGTAP_TESTS = $(sort $(wildcard test/pgtap/*.sql))
PROVE_TESTS = $(sort $(wildcard test/t/*.pl))

EXTRA_CLEAN = tmp_check $(EXTENSION)-$(EXTVERSION).tar.gz

# The JIT has nothing to inline here, and bitcode would make clang a build dependency.
override with_llvm = no

PG_CONFIG ?= pg_config
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

# Export only what the server calls, as PGXS does by itself from 16 on.
ifeq ($(MAJORVERSION),15)
override CFLAGS += -fvisibility=hidden
override CPPFLAGS += '-DPGDLLEXPORT=__attribute__((visibility("default")))'
endif

# The server binds a library's symbols as it loads it, so the stubs for late binding only cost time.
ifeq ($(PORTNAME),linux)
override CFLAGS += -fno-plt
endif

PROVE_FLAGS += -I test/perl

$(OBJS): $(wildcard src/*/*.h src/*/*/*.h)

.PHONY: pgtapcheck tapcheck dist

# Like installcheck, this needs a running server. Each file gets a database of its own.
pgtapcheck:
	set -e; for file in $(PGTAP_TESTS); do \
		'$(bindir)/psql' -Xq -d postgres -v ON_ERROR_STOP=1 -c 'SET client_min_messages = warning' \
			-c 'DROP DATABASE IF EXISTS ashmemo_pgtap' -c 'CREATE DATABASE ashmemo_pgtap' \
			-c '\connect ashmemo_pgtap' -c 'CREATE EXTENSION pgtap' -c 'CREATE EXTENSION ashmemo'; \
		pg_prove --psql-bin '$(bindir)/psql' -d ashmemo_pgtap $$file; \
	done

# These tests make clusters of their own.
tapcheck:
	$(prove_installcheck)

dist:
	git archive --prefix=$(EXTENSION)-$(EXTVERSION)/ -o $(EXTENSION)-$(EXTVERSION).tar.gz HEAD
