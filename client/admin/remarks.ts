interface Store {
  readonly id: string;
  readonly state: string;
  readonly problem?: string;
  readonly warning?: string;
}

/** What `admin status` and the status page say of a store below their tables. */
export function remarksOn({ id, state, problem, warning }: Store): string[] {
  return [
    problem && `The store ${id} ${state === "refused" ? "is refused" : "takes no new files"}: ${problem}.`,
    warning && `The store ${id} may be on the wrong directory: ${warning}.`,
  ].flatMap((remark) => remark || []);
}
