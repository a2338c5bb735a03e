#include <stdio.h>

int main(void)
{
    puts("marktun " MARKTUN_VERSION);
    return 0;
}
