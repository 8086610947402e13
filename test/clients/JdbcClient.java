// The JDBC driver against a database in which every statement is cached.  See scripts/check-clients.

import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;

public class JdbcClient {
    static final String QUERY = "SELECT k, v FROM item WHERE k <= ? ORDER BY k";
    static Connection db;

    static void check(boolean holds, String what) {
        if (!holds) throw new AssertionError(what);
        System.out.println("ok: " + what);
    }

    static void run(String sql) throws SQLException {
        db.createStatement().execute(sql);
        db.commit();
    }

    static long hits() throws SQLException {
        ResultSet rows = db.createStatement().executeQuery("SELECT sum(hits) FROM memo_statements /* memo off */");
        rows.next();
        return rows.getLong(1);
    }

    static ResultSet open(String query, int last, int fetchSize) throws SQLException {
        PreparedStatement statement = db.prepareStatement(query);
        statement.setInt(1, last);
        statement.setFetchSize(fetchSize);
        return statement.executeQuery();
    }

    static List<String> take(ResultSet rows, int most) throws SQLException {
        List<String> taken = new ArrayList<>();
        while (taken.size() < most && rows.next()) taken.add(rows.getInt(1) + ":" + rows.getInt(2));
        return taken;
    }

    static List<String> read(String query, int last, int fetchSize, int most) throws SQLException {
        List<String> taken = take(open(query, last, fetchSize), most);
        db.commit();
        return taken;
    }

    // Read until that is a hit.  A table's first readers only get it watched.
    static boolean comesToHit(int last, int fetchSize) throws Exception {
        List<String> expected = read("/* memo off */" + QUERY, last, 0, last);
        for (int attempt = 0; attempt < 3000; attempt++, Thread.sleep(20)) {
            long before = hits();
            if (!read(QUERY, last, fetchSize, last + 1).equals(expected)) return false;
            if (hits() > before) return true;
        }
        return false;
    }

    public static void main(String[] arguments) throws Exception {
        db = DriverManager.getConnection(arguments[0] + "&password=" + System.getenv("PGPASSWORD"));
        db.setAutoCommit(false);
        run("CREATE TABLE item (k int PRIMARY KEY, v int); INSERT INTO item SELECT g, 0 FROM generate_series(1, 200) AS g");

        // From its fifth run on, the driver prepares the statement and asks for binary results.
        for (int fetchSize : new int[] {0, 1, 7, 50, 100, 1000}) {
            check(comesToHit(100, fetchSize), "right answers and a hit with a fetch size of " + fetchSize);
            run("UPDATE item SET v = v + 1 WHERE k = 100");
        }

        long before = hits();
        for (int i = 0; i < 3; i++) read(QUERY, 150, 10, 15);
        check(hits() == before, "a result that is read in part is not stored");
        check(read(QUERY, 150, 0, 200).size() == 150, "... and does not stand in for the whole");

        // A hit and a miss, open at once, while their transaction writes.
        check(comesToHit(30, 10), "a hit to start from");
        ResultSet hit = open(QUERY, 30, 10);
        ResultSet miss = open(QUERY, 40, 10);
        db.createStatement().execute("UPDATE item SET v = -1 WHERE k = 25");
        check(take(hit, 30).get(24).equals("25:0") && take(miss, 41).get(24).equals("25:0"),
              "an open result does not see a later write");
        check(take(open(QUERY, 40, 10), 41).get(24).equals("25:-1"), "a new one does");
        db.commit();
        check(comesToHit(40, 10), "... and so do those after the commit");

        open(QUERY, 40, 10);
        try {
            db.createStatement().execute("ALTER TABLE item ALTER v TYPE bigint");
            check(false, "a table was altered under an open result");
        } catch (SQLException error) {
            check(error.getSQLState().equals("55006"), "an open hit keeps its table from being altered");
        }
        db.rollback();

        ResultSet updatable = db.createStatement(ResultSet.TYPE_FORWARD_ONLY, ResultSet.CONCUR_UPDATABLE)
            .executeQuery("SELECT k, v FROM item WHERE k = 1");
        check(updatable.getMetaData().getTableName(2).equals("item"), "a column knows its table");
        updatable.next();
        updatable.updateInt(2, 77);
        updatable.updateRow();
        check(read(QUERY, 1, 0, 1).equals(List.of("1:77")), "an updatable result set writes through");
    }
}
