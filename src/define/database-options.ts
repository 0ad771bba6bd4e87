/** Where the database is and how to open it. */
export interface DatabaseOptions {
  /** A SQLite file or a `postgres://` URL. Default: `SNAP_DB`, else the project's `.snap/snap.db`. */
  readonly db?: string | undefined
  /** PostgreSQL only. The schema of snap's tables. Default: `SNAP_SCHEMA`, else `"snap"`. */
  readonly schema?: string | undefined
  /** PostgreSQL only. The most connections in the pool. Default: `SNAP_POOL_SIZE`, else 10. */
  readonly poolSize?: number | undefined
  /** Whether to create the database and apply migrations. Default: true. */
  readonly autoInitialize?: boolean | undefined
  /**
   * SQLite only. `"normal"` survives any crash of a process; `"full"` also survives loss of power.
   * Default: `SNAP_DURABILITY`, else `"normal"`.
   */
  readonly durability?: "normal" | "full" | undefined
}

/** Every option, which the type checker keeps complete. */
export const databaseOptions: Record<keyof DatabaseOptions, true> = {
  db: true,
  autoInitialize: true,
  durability: true,
  schema: true,
  poolSize: true,
}
