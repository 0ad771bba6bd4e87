import { Database as Sqlite } from "bun:sqlite"
import { createHash } from "node:crypto"
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import { layer as importers } from "../../src/compat/importers.ts"
import { readDump } from "../../src/store/transfer/dump.ts"
import { importSource } from "../../src/transfer/import.ts"
import { readSource } from "../../src/transfer/source.ts"
import { snapshotTables, snapshotText } from "../../src/transfer/to-snapshot.ts"
import { loadVocabulary } from "../../src/transfer/vocabulary.ts"
import { snap } from "../support/cli.ts"
import { newDatabase } from "../support/database.ts"

let files = 0

/** A database, for `await using`, that imports and exports in this process, or through the real command. */
export const newStore = async (dialect = "sqlite") => {
  const store = await newDatabase(dialect)
  const file = (content, name = `file-${++files}.json`) => {
    const path = join(store.folder, name)
    mkdirSync(dirname(path), { recursive: true })
    writeFileSync(
      path,
      typeof content === "string" || content instanceof Uint8Array ? content : JSON.stringify(content),
    )
    return path
  }
  const dump = () => store.run(readDump)
  return {
    ...store,
    file,
    dump,
    snap: (...args) => snap([...args, "--db", store.db], { cwd: store.folder }),
    /** Takes a path or a snapshot. */
    import: async (source, options = {}) => {
      const vocabulary = await store.run(loadVocabulary())
      const read = await store.run(
        readSource(typeof source === "string" ? source : file(source), vocabulary).pipe(Effect.provide(importers)),
      )
      return store.run(importSource(read, options))
    },
    export: async () => {
      const all = await dump()
      return JSON.parse([...snapshotText(snapshotTables(all), all.lastNumber, new Date())].join(""))
    },
    column: async (text) => (await store.query(text)).map((row) => Object.values(row)[0]),
  }
}

export const task = (id, fields = {}) => ({ id, title: id, status: "pending", created_at: 1, updated_at: 2, ...fields })
export const edge = (from, to, type = "blocks") => ({ from_task_id: from, to_task_id: to, dep_type: type })
export const snapshot = (tables) => ({ schema_version: 3, export_version: "1.0.0", tables })

/** The message with which a promise is rejected. */
export const refusal = (promise) =>
  promise.then(
    () => "It succeeded.",
    (error) => error.message,
  )

/** Makes a SQLite file, and gives the open connection. */
export const sqliteFile = (path, statements) => {
  mkdirSync(dirname(path), { recursive: true })
  const database = new Sqlite(path)
  database.exec(statements)
  return database
}

/** Every file's name, time and content. */
export const fingerprint = (folder) =>
  readdirSync(folder).map((name) => {
    const path = join(folder, name)
    return [name, statSync(path).mtimeMs, createHash("sha256").update(readFileSync(path)).digest("hex")]
  })

export const taskSpecialistSql = `
  CREATE TABLE tasks (id INTEGER PRIMARY KEY AUTOINCREMENT, request_text TEXT, status TEXT, priority INTEGER,
    parent_id INTEGER, created_at TEXT, started_at TEXT, completed_at TEXT, last_updated TEXT, notes TEXT,
    tags TEXT, due_date TEXT, assignee TEXT, verification_cmd TEXT, project TEXT);
  CREATE TABLE dependencies (task_id INTEGER, depends_on_task_id INTEGER, PRIMARY KEY (task_id, depends_on_task_id));
  INSERT INTO tasks VALUES
    (1, 'Design | plan', 'done', 8, NULL, '2026-01-01 10:00:00', '2026-01-01 11:00:00', '2026-01-02 09:00:00',
      '2026-01-02 09:00:00', NULL, NULL, NULL, NULL, NULL, NULL),
    (2, 'Build', 'in_progress', 5, NULL, '2026-01-01 10:00:01', '2026-01-03 08:00:00', NULL, '2026-01-03 08:30:00',
      'BLOCKED: no keys' || char(10) || '[2026-01-03 08:30:00] Agent Note: two' || char(10) || 'lines',
      'ui, api', '2026-02-01', 'ada', 'make test', 'site'),
    (4, 'Ship', 'pending', 9, NULL, '2026-01-01 10:00:02', NULL, NULL, '2026-01-01 10:00:02', NULL, NULL, NULL, NULL, NULL, NULL),
    (5, 'Polish', 'blocked', 3, 2, '2026-01-01 10:00:03', NULL, NULL, '2026-01-01 10:00:03', NULL, NULL, NULL, NULL, NULL, NULL);
  INSERT INTO dependencies VALUES (2, 1), (4, 2);
  UPDATE sqlite_sequence SET seq = 9;`

export const taskGraphSql = `
  CREATE TABLE tasks (id TEXT PRIMARY KEY, title TEXT, description TEXT, status TEXT, phase TEXT, priority TEXT,
    worker_id TEXT, claimed_at INTEGER, needed_tags TEXT, wanted_tags TEXT, tags TEXT, metric_0 INTEGER, metric_7 INTEGER,
    cost_usd REAL, created_at INTEGER, updated_at INTEGER, deleted_at INTEGER, deleted_by TEXT, deleted_reason TEXT);
  CREATE TABLE dependencies (from_task_id TEXT, to_task_id TEXT, dep_type TEXT);
  CREATE TABLE task_sequence (id INTEGER PRIMARY KEY, task_id TEXT, worker_id TEXT, status TEXT, timestamp INTEGER);
  CREATE TABLE workers (id TEXT PRIMARY KEY);
  INSERT INTO tasks VALUES
    ('parse', 'Parse the input', NULL, 'working', 'implement', '8', 'Ada', 50, '["rust"]', NULL, '["core"]', 3, 7, 1.25, 10, 60, NULL, NULL, NULL),
    ('gone', 'Dropped', NULL, 'pending', NULL, '5', NULL, NULL, '[]', '', '[]', 0, 0, 0, 20, 30, 30, 'Ada', 'not needed'),
    ('print', 'Print the output', NULL, 'pending', NULL, '5', NULL, NULL, '[]', '[]', '[]', 0, 0, 0, 30, 30, NULL, NULL, NULL);
  INSERT INTO dependencies VALUES ('gone', 'print', 'blocks');
  INSERT INTO task_sequence VALUES (1, 'parse', NULL, 'pending', 10), (2, 'parse', 'Ada', 'working', 50);`
