#!/usr/bin/perl
# A survey locks nothing, so whatever it comes to may be dropped under it.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster);
use IPC::Run;
use Test::More;

my $node = new_cluster('server');

# The function never uses what its comment names.
$node->safe_psql('postgres', <<'SQL');
CREATE FUNCTION one() RETURNS int STABLE LANGUAGE plpgsql AS $$
BEGIN
    -- scratch scratch_view scratch_function
    RETURN 1;
END $$;
CREATE TABLE finished ();
SQL

my $churn = <<'SQL';
DO $$ BEGIN
    FOR i IN 1..60 LOOP
        CREATE ROLE scratch_owner;
        CREATE TYPE mood AS ENUM ('calm');
        CREATE TABLE scratch (a int DEFAULT 1, b int DEFAULT 2, m mood CHECK (m IS NOT NULL));
        CREATE VIEW scratch_view AS SELECT m::text, m::text::mood AS n, ARRAY(SELECT m)::text AS o FROM scratch;
        CREATE FUNCTION scratch_function() RETURNS int SECURITY DEFINER RETURN 1;
        ALTER FUNCTION scratch_function OWNER TO scratch_owner;
        COMMIT;
        DROP TABLE scratch CASCADE;
        DROP TYPE mood;
        DROP FUNCTION scratch_function;
        DROP ROLE scratch_owner;
        COMMIT;
    END LOOP;
    INSERT INTO finished DEFAULT VALUES;
END $$
SQL
my $dropper = IPC::Run::start(['psql', '-Xq', '-d', $node->connstr('postgres'), '-c', $churn],
    '2>', \my $notices);

my (undef, undef, $errors) = $node->psql('postgres', <<'SQL');
LOAD 'ashmemo';
DO $$ BEGIN
    WHILE NOT EXISTS (SELECT FROM finished) LOOP
        ASSERT memo_call(one()) = 1;
        COMMIT;
    END LOOP;
END $$
SQL
ok($dropper->finish, 'objects came and went');
is($errors, q{}, 'no call failed meanwhile');
log_has_no_error($node);

done_testing();
