/* Conjugate gradients for a real, symmetric, positive definite system.
 *
 *     cc -O2 -o gradients gradients.c
 *     mefisto run CASE --method "exec:./gradients 1e-13"
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void require(int condition, const char *fault) {
    if (!condition) {
        fprintf(stderr, "gradients: %s\n", fault);
        exit(1);
    }
}

static void *zeros(long count, size_t size) {
    void *array = calloc(count, size);
    require(array != NULL, "out of memory");
    return array;
}

/* Open a Matrix Market file, and leave its line of sizes in `line`. */
static FILE *opened(const char *path, char line[256]) {
    FILE *file = fopen(path, "r");
    require(file && fgets(line, 256, file), "cannot read its input");
    require(strstr(line, "real general") != NULL, "takes real systems only");
    while (line[0] == '%') require(fgets(line, 256, file) != NULL, "the input is cut off");
    return file;
}

int main(int count, char **words) {
    require(count == 5, "usage: gradients TOLERANCE MATRIX RHS SOLUTION");
    double tolerance = atof(words[1]);
    char line[256];
    long n, entries, cases;

    FILE *matrix = opened(words[2], line);
    require(sscanf(line, "%ld %*d %ld", &n, &entries) == 2, "the matrix has no sizes");
    long *row = zeros(entries, sizeof *row), *column = zeros(entries, sizeof *column);
    double *value = zeros(entries, sizeof *value), *diagonal = zeros(5 * n, sizeof *diagonal);
    double *x = diagonal + n, *residual = x + n, *direction = residual + n, *force = direction + n;
    for (long k = 0; k < entries; k++) {
        require(fscanf(matrix, "%ld %ld %lf", row + k, column + k, value + k) == 3, "bad entry");
        if (--row[k] == --column[k]) diagonal[row[k]] = value[k]; /* the file counts from 1 */
    }

    FILE *rhs = opened(words[3], line), *solution = fopen(words[4], "w");
    require(sscanf(line, "%*d %ld", &cases) == 1, "the right-hand sides have no sizes");
    require(solution != NULL, "cannot write the solution");
    fprintf(solution, "%%%%MatrixMarket matrix array real general\n%ld %ld\n", n, cases);
    while (cases--) { /* an array goes column by column */
        double work = 0, keep = 0;
        for (long i = 0; i < n; i++) {
            require(fscanf(rhs, "%lf", residual + i) == 1, "bad right-hand side");
            work += residual[i] * residual[i] / diagonal[i];
            x[i] = 0;
        }
        double goal = tolerance * tolerance * work;
        for (long step = 0; work > goal; step++) {
            require(step < 100 * n, "no convergence");
            for (long i = 0; i < n; i++) {
                direction[i] = residual[i] / diagonal[i] + keep * direction[i];
                force[i] = 0;
            }
            for (long k = 0; k < entries; k++) force[row[k]] += value[k] * direction[column[k]];
            double energy = 0, next = 0;
            for (long i = 0; i < n; i++) energy += direction[i] * force[i];
            for (long i = 0; i < n; i++) {
                x[i] += work / energy * direction[i];
                residual[i] -= work / energy * force[i];
                next += residual[i] * residual[i] / diagonal[i];
            }
            keep = next / work;
            work = next;
        }
        for (long i = 0; i < n; i++) fprintf(solution, "%.17g\n", x[i]);
    }
    require(fclose(solution) == 0, "cannot write the solution");
    return 0;
}
