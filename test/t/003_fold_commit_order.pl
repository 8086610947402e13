#!/usr/bin/perl
# A fold equals a replay, whatever the order in which its events commit.
use strict;
use warnings;

use Ashmemo qw(new_cluster runs);
use Test::More;

my $node = new_cluster('main', conf => ['autovacuum = off', 'max_prepared_transactions = 1']);

$node->safe_psql('postgres', q{
    CREATE TABLE events (stream integer DEFAULT 1, position serial PRIMARY KEY, letter text);
    CREATE FUNCTION append(state text, event events) RETURNS text LANGUAGE plpgsql STABLE
    AS $$ BEGIN RAISE NOTICE 'run'; RETURN state || event.letter; END $$;
    SELECT memo_fold('word', 'events', 'stream', 'position', 'append', '');
    INSERT INTO events (letter) VALUES ('a');
    SELECT word(1);
    SELECT word(1)});

sub adding { my ($letter) = @_; return "INSERT INTO events (letter) VALUES ('$letter');"; }

# The first call applies so many events, and the second none.
sub folds_to {
    my ($state, $applied, $description) = @_;

    return is_deeply([map { runs($node, 'SELECT state FROM word(1)') } 1 .. 2], [$state, $applied, $state, 0], $description);
}

my $late = $node->background_psql('postgres');
my $reader = $node->background_psql('postgres');
$reader->query_safe('SET client_min_messages = warning');

folds_to('a', 0, 'there is a snapshot');
$late->query_safe('BEGIN;' . adding('b'));
$node->safe_psql('postgres', adding('c'));
folds_to('ac', 1, 'the snapshot passes an event that is not committed');
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$late->query_safe('COMMIT');
folds_to('abc', 3, 'its commit causes a replay');
is($reader->query_safe('SELECT state FROM word(1)'), 'ac', 'a reader from before that commit does not see it');
$reader->query_safe('COMMIT');
is((runs($node, 'SELECT state FROM word(1)'))[0], 'abc', 'and does not hide it from others');

$late->query_safe('BEGIN;' . adding('x'));
$node->safe_psql('postgres', adding('d'));
folds_to('abcd', 1, 'the snapshot passes another');
$late->query_safe('ROLLBACK');
folds_to('abcd', 0, 'whose rollback costs nothing');
$_->quit for $late, $reader;

$node->safe_psql('postgres', 'BEGIN;' . adding('e') . q{PREPARE TRANSACTION 'late';} . adding('f'));
folds_to('abcdf', 1, 'the snapshot passes a prepared event');
$node->safe_psql('postgres', 'SELECT memo_sweep()');
$node->restart;
folds_to('abcdf', 0, 'and outlives a sweep and a restart');
$node->safe_psql('postgres', q{COMMIT PREPARED 'late'});
folds_to('abcdef', 6, 'but not the commit of that event');

$node->stop;
done_testing();
