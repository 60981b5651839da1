/** Every release, oldest first, by its full hash. `npm run test:release` holds today's build to each of them. */
export const RELEASED_COMMITS = [
  "7545c12e42a9f97e8978e4b6315bff085b5f6801", // 0.1.0
];

export const LAST_RELEASE = RELEASED_COMMITS.at(-1);
