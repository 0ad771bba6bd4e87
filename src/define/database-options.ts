/** Where the database is and how to open it. */
export interface DatabaseOptions {
  /** A SQLite file or a `postgres://` URL. Default: `SNAP_DB`, else the project's `.snap/snap.db`. */
  readonly db?: string | undefined
  /** Whether to create the database and apply migrations. Default: true. */
  readonly autoInitialize?: boolean | undefined
  /**
   * SQLite only. `"normal"` survives any crash of a process; `"full"` also survives loss of power.
   * Default: `SNAP_DURABILITY`, else `"normal"`.
   */
  readonly durability?: "normal" | "full" | undefined
}
