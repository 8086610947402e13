#!/usr/bin/perl
# The plans that ashmemo makes for itself, and the rows that they meet, may hold values that a view hides.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster);
use PostgreSQL::Test::Cluster;
use Test::More;

my $node = new_cluster('primary', conf => ['autovacuum = off']);
$node->safe_psql('postgres', <<'SQL');
CREATE ROLE guest;
CREATE TABLE person (id int, code text);
INSERT INTO person VALUES (1, 'hidden');
CREATE TABLE payment (code text, amount int);
INSERT INTO payment VALUES ('hidden', 1), ('hidden', 2), ('open', 3), ('open', 4), ('open', 5);
SELECT memo_watch('person'), memo_watch('payment');
SELECT memo_view('paid', 'SELECT code, sum(amount) FROM payment GROUP BY code');
CREATE VIEW paid_by WITH (security_barrier) AS
SELECT id, (SELECT sum FROM paid WHERE paid.code = person.code) FROM person;
CREATE VIEW frequent WITH (security_barrier) AS
SELECT code, min(amount) FROM payment GROUP BY code HAVING count(*) > 2;
SELECT memo_wrap('frequent');
GRANT SELECT ON paid_by, frequent TO guest;
ANALYZE;
SQL

# All that the guest is told, with each plan on one line.
sub as_guest {
    my ($sql) = @_;
    my ($output, $messages);

    $node->psql('postgres', "SET ROLE guest; SET client_min_messages = log; SET debug_print_plan = on; $sql",
        stdout => \$output, stderr => \$messages, on_error_die => 1);
    return "$output $messages" =~ s/\s+/ /gr;
}

my $bytes = join q{ }, unpack 'C*', 'hidden';
like(as_guest(q{SELECT 'hidden'::text}), qr/$bytes/, 'a printed plan shows its constants');

my $told = as_guest('EXPLAIN ANALYZE SELECT * FROM paid_by WHERE id = 1');
like($told, qr/Cached View: paid Cache: miss/, "a cached view gets an outer query's hidden column");
unlike($told, qr/hidden/, '... which EXPLAIN does not show');
unlike($told, qr/$bytes/, '... nor debug_print_plan');

as_guest('TABLE frequent');
$node->safe_psql('postgres', 'DELETE FROM payment WHERE amount = 1');
$told = as_guest('TABLE frequent');
like($told, qr/^open\|3 /, 'a hidden group loses its least value');
is($node->safe_psql('postgres', 'SELECT sum(refreshes) FROM memo_stats'), 1, '... and is computed again');
unlike($told, qr/$bytes/, '... by a plan that is not printed');

# A reader's own totals over a barrier. to_tsquery() raises a notice for a stop word.
$node->safe_psql('postgres', <<'SQL');
CREATE TABLE paper AS SELECT i % 2 AS folder, 'plain' AS body FROM generate_series(1, 100) AS i;
CREATE TABLE granted (folder int);
INSERT INTO granted VALUES (0), (1), (2);
CREATE VIEW readable WITH (security_barrier) AS SELECT body FROM paper JOIN granted USING (folder);
SELECT memo_watch('paper', '{folder, body}'), memo_watch('granted', '{folder}');
GRANT SELECT ON readable TO guest;
ANALYZE;
SQL

sub guest_counts {
    my ($writes) = @_;
    my ($output, $messages);

    $node->safe_psql('postgres', $_) for @{$writes};
    $node->psql('postgres', <<'SQL', stdout => \$output, stderr => \$messages, on_error_die => 1);
LOAD 'ashmemo'; SET ROLE guest; SET ashmemo.statements = 'all';
EXPLAIN ANALYZE SELECT sum(numnode(to_tsquery('english', body))) FROM readable;
SQL
    return join q{}, $output =~ /Cache: (\w+)/, $messages;
}

guest_counts([]);
is(guest_counts([q{INSERT INTO paper VALUES (0, 'extra')}]), 'refresh', 'totals pass a barrier when one table has changed');
is(guest_counts(['DELETE FROM granted WHERE folder = 1', q{INSERT INTO paper VALUES (1, 'secret')}]),
    'miss', '... but not with a right that is gone and a row written since');
guest_counts([q{INSERT INTO paper VALUES (0, 'the')}]);
is(guest_counts([q{DELETE FROM paper WHERE body = 'the'}]), 'refresh', 'a row that is gone raises no notice');

log_has_no_error($node);
done_testing();
